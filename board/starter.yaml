# Tidegate's configuration. Indent with spaces. A line that starts with # does nothing:
# to use an example, take the "#" and the space after it off each of its lines.

# Names this gateway in MQTT topics. By default it is the host name.
# name: pump-house

# Where readings come from. Each source has a name of your choice.
sources:
  # This machine's load, memory, disk and temperature.
  board:
    type: system
    every: 1m

  # A serial device that prints lines such as "temperature:21.5 humidity:48".
  # The command "ports" lists what is plugged in. Other formats are csv, json, text, nmea, vedirect and binary.
  # arduino:
  #   type: serial
  #   path: /dev/ttyACM0
  #   baud: 9600
  #   format: key-value

  # A meter whose contact joins a pin to ground, 450 times a litre. Its rate is in litres a minute.
  # flow:
  #   type: gpio
  #   pin: GPIO17
  #   mode: count
  #   pull: up
  #   pulsesPerUnit: 450
  #   ratePer: 1m

# Where readings go. They wait on the card while that is out of reach.
outputs:
  # An MQTT broker. Readings appear under tidegate/NAME/SOURCE.
  # broker:
  #   type: mqtt
  #   url: mqtt://broker.example.com:1883
  #   username: pump-house
  #   password: "your broker's password"

# The page is for this machine alone, at http://127.0.0.1:8081/. This opens it to the network.
# api:
#   listen: 0.0.0.0:8081
#   password: "choose your own"
#   tls: { cert: store }

# Nobody can log in on the serial console until it has a password.
# console:
#   password: "choose your own"

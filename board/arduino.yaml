# A sketch that prints lines such as: temperature:21.5 humidity:48
sources:
  arduino:
    type: serial
    path: /dev/ttyACM0 # better: its lasting name in /dev/serial/by-id
    baud: 9600
    format: key-value

outputs:
  broker:
    type: mqtt
    url: embedded # or your own: mqtt://HOST:1883

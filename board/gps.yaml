# A GPS receiver that speaks NMEA 0183. It gives latitude and longitude once it has a fix.
sources:
  gps:
    type: serial
    path: /dev/ttyUSB0 # better: its lasting name in /dev/serial/by-id
    baud: 9600 # older receivers and marine instruments: 4800
    format: nmea
    sentences: [RMC, GGA] # RMC has speed and course, and GGA the altitude

outputs:
  broker:
    type: mqtt
    url: embedded # or your own: mqtt://HOST:1883

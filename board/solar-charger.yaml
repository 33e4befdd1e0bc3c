# A Victron solar charger on a VE.Direct cable. A battery monitor or an inverter needs the same settings.
# V and I are the battery's volts and amperes, PPV the panel's watts, and H20 today's kWh.
sources:
  charger:
    type: serial
    path: /dev/ttyUSB0 # better: its lasting name in /dev/serial/by-id
    baud: 19200
    format: vedirect

outputs:
  broker:
    type: mqtt
    url: embedded # or your own: mqtt://HOST:1883

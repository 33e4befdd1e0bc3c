# A PLC over Modbus TCP, sent on as Sparkplug B. The addresses are those of your own program.
sources:
  plc:
    type: modbus
    url: tcp://127.0.0.1:502 # the PLC's address
    every: 1s
    registers:
      - { name: level, address: 2, type: float32, order: CDAB }
      - { name: temperature, address: 8, type: int16, scale: 0.1 }
      - { name: setpoint, address: 9, scale: 0.1 }
      - { name: overflow, address: 22, bit: 2 }
      - { name: pump, table: coil, address: 0 }

outputs:
  scada:
    type: mqtt
    url: mqtt://127.0.0.1:1883
    format: sparkplug
    sparkplug: { group: waterworks }

# These can be set from the console: "set setpoint 120".
writeBack:
  targets:
    setpoint: { source: plc, register: setpoint, min: 0, max: 250 }
    pump: { source: plc, register: pump }

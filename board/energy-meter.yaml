# An Eastron SDM120 or SDM230 on an RS-485 adapter, shown in Home Assistant.
sources:
  meter:
    type: modbus
    usb: { vendor: 1a86, product: 7523 } # a CH340: "tidegate ports" shows yours. Or give a path
    baud: 9600 # the SDM120 leaves the factory with 2400
    unit: 1
    every: 10s
    maxRegisters: 80 # the most that these meters give at once
    registers:
      - { name: voltage, table: input, address: 0, type: float32 }
      - { name: current, table: input, address: 6, type: float32 }
      - { name: power, table: input, address: 12, type: float32 }
      - { name: powerFactor, table: input, address: 30, type: float32 }
      - { name: frequency, table: input, address: 70, type: float32 }
      - { name: energy, table: input, address: 72, type: float32 } # imported

outputs:
  home:
    type: mqtt
    url: mqtt://127.0.0.1:1883 # the broker that Home Assistant uses
    retain: true
    homeAssistant:
      entities:
        - { datapoint: voltage, unit: V, deviceClass: voltage }
        - { datapoint: current, unit: A, deviceClass: current }
        - { datapoint: power, unit: W, deviceClass: power }
        - { datapoint: powerFactor, deviceClass: power_factor }
        - { datapoint: frequency, unit: Hz, deviceClass: frequency }
        - { datapoint: energy, unit: kWh, deviceClass: energy }

"""Units served by pymodbus, as JSON on standard input says: {"units": {ID: {TABLE: {ADDRESS: VALUE}}}, ...}.

They are served as Modbus TCP on "port", as RTU over TCP on "rtuPort", and as RTU on "serial".
An address that is not listed is refused, and a unit that is not listed is silent.
"""
import asyncio
import json
import logging
import sys

from pymodbus.datastore import ModbusServerContext, ModbusSlaveContext, ModbusSparseDataBlock
from pymodbus.framer.rtu_framer import ModbusRtuFramer
from pymodbus.server.async_io import ModbusSerialServer, ModbusTcpServer

TABLES = {"holding": "hr", "input": "ir", "coil": "co", "discrete": "di"}


def unit(tables):
    values = {short: {int(at): value for at, value in tables.get(name, {65535: 0}).items()} for name, short in TABLES.items()}
    return ModbusSlaveContext(zero_mode=True, **{short: ModbusSparseDataBlock(own) for short, own in values.items()})


async def main(settings):
    logging.disable(logging.CRITICAL)
    context = ModbusServerContext({int(id): unit(tables) for id, tables in settings["units"].items()}, single=False)
    common = {"ignore_missing_slaves": True, "allow_reuse_address": True}
    servers = [ModbusTcpServer(context, address=("127.0.0.1", settings["port"]), **common)]
    servers.append(ModbusTcpServer(context, ModbusRtuFramer, address=("127.0.0.1", settings["rtuPort"]), **common))
    tasks = [asyncio.create_task(server.serve_forever()) for server in servers]
    await asyncio.gather(*(server.serving for server in servers))
    if "serial" in settings:
        await ModbusSerialServer(context, port=settings["serial"], baudrate=115200, ignore_missing_slaves=True).start()
    print("up", flush=True)
    await asyncio.gather(*tasks)


asyncio.run(main(json.load(sys.stdin)))

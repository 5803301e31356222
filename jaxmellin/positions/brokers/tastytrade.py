"""tastytrade's Positions file, which has no date but that which its `DTE` gives."""

from jaxmellin.positions.brokers import Broker

BROKER = Broker("tastytrade", ({"expdate", "dte", "callput", "underlyinglastprice"},))

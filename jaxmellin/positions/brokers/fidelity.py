"""Fidelity's Portfolio_Positions file, whose `Type` is the account's: cash or margin."""

from jaxmellin.positions.brokers import Broker

BROKER = Broker("Fidelity", ({"lastpricechange", "currentvalue"},), {"type": ""})

"""The second stage of a chain: forwards and discount factors, by put-call parity."""

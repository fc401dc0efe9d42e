"""Dispatch over a transmission network: DC power flow, line limits and a price at each bus."""

"""Reads pcap and pcapng files into columns of packet headers."""

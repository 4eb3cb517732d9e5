"""The protocol over DDS, the fleet's services, and the coordinator."""

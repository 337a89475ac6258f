"""Random ships and random faults, played against a pair of real controllers. See docs/fault-campaign.md."""

"""What stands between a policy and the plant."""

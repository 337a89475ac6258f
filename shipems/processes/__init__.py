"""Starting, joining and stopping programs on this machine."""

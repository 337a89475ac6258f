"""The crew's orders: taken, judged, remembered and carried out."""

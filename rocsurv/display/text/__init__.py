"""What `print` and a notebook show."""

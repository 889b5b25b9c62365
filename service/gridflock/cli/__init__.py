"""The `gridflock` command."""

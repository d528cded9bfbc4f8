"""What people look at: metrics, the terminal chart and the HTML report."""

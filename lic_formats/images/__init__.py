"""What callers hand us and get back, arrays and Pillow images, as the container's frames."""

"""What a posterior is made of: the measurements, the flaws of the bench, and the devices."""

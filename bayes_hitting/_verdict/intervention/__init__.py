"""The verdict on an intervention: pairs and spike trains."""

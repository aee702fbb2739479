"""The product as users run it: processes, kills, a cluster, a browser and the manual."""

"""Messages and files of any driver into plain samples, checked. Nothing here imports ROS."""

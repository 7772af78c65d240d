"""The trainers and their losses."""

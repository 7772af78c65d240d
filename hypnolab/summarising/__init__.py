"""The sleep statistics of any hypnograms, a person's too."""

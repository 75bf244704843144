"""From measurements to laws. Knows nothing of files, or of how a question is answered."""

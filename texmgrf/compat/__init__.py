"""What only the files of earlier releases need. Only `load` imports it."""

"""The scores, figures and HTML pages with which the commands show their results."""

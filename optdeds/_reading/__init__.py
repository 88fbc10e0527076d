"""Tools for reading users' files, which gather every mistake along with its key."""

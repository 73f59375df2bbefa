"""Other tools' runs, as scripts for an interpreter of their own, and the data that they take."""

"""Private. Files and DataFrames in, columns of labels and numbers out."""

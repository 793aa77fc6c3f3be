"""What is fitted: a record or a spectrum, and then tables, which gives one or the other."""

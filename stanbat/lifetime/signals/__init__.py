"""What is measured beside capacity: its `record`, what it showed by an age (`traits`), `plots`."""

"""Results for people and spreadsheets: terminal tables, CSV and HTML."""

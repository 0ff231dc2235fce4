"""Detection: it proposes layouts for a sheet, and reads nothing itself."""

"""Policy files: saving, loading, and the migrations of older ones."""

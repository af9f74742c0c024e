"""What a study is, and what its folder holds."""

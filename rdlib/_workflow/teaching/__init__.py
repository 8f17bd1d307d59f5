"""Problem sets: student versions, the key, and grading."""

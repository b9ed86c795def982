"""Private. A scenario in, validated cells out."""

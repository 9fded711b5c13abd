"""Result tables, their validation, and what they say in words."""

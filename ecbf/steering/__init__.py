"""What proposes commands besides the methods. All of it may be wrong without harm."""

"""Why a book made or lost money."""

"""Budget, pilot, schedule, collection, the dataset and its storage."""

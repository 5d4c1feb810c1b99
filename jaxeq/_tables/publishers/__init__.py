"""One module for each publisher of statistics, each giving a row for each figure."""

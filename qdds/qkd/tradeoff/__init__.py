"""An experiment as one programme, and the scores that it proves, for a finite run or a rate."""

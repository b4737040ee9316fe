"""The methods that compute a slice of eigenvalues, and the choice between them.

`interface` says what a run asks of a method, `table` lists the methods with what each supports, and `choice` picks.
The packages are the methods themselves, which know nothing of runs, folders or scheduling.
"""

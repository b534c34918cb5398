# Every round runs all its steps.
{}

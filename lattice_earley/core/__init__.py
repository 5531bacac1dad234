"""What every package uses: errors, trees, results, arrays and the kernel decorators."""

package model

import (
	"cmp"
	"fmt"

	"gonum.org/v1/gonum/floats"
)

func wrap(kind error, format string, args ...any) error {
	return fmt.Errorf("%w: %s", kind, fmt.Sprintf(format, args...))
}

func invalid(format string, args ...any) error  { return wrap(ErrInvalid, format, args...) }
func unstable(format string, args ...any) error { return wrap(ErrUnstable, format, args...) }

func firstError(errs ...error) error { return cmp.Or(errs...) }

// label names a part of a model in an error.
func label(kind string, index int, name string) string {
	if name == "" {
		return fmt.Sprintf("%s %d", kind, index)
	}
	return fmt.Sprintf("%s %q", kind, name)
}

func checkCount(what string, count int) error {
	if count < 1 || count > MaxStages {
		return invalid("there are %d %s, want 1 to %d", count, what, MaxStages)
	}
	return nil
}

// checkQuantity is written so that NaN fails.
func checkQuantity(what string, value float64) error {
	if value >= 0 && value <= largestQuantity {
		return nil
	}
	return fmt.Errorf("%s is %v, want 0 to %v", what, value, largestQuantity)
}

func checkPositive(what string, value float64) error {
	if value >= smallestQuantity && value <= largestQuantity {
		return nil
	}
	return fmt.Errorf("%s is %v, want %v to %v", what, value, smallestQuantity, largestQuantity)
}

func (d Demand) check(what string) error {
	if err := firstError(checkQuantity("Mean", d.Mean), checkQuantity("SCV", d.SCV)); err != nil {
		return fmt.Errorf("%s.%w", what, err)
	}
	return nil
}

func checkRouting(routing [][]float64, size int, label func(int) string) error {
	if len(routing) != size {
		return invalid("Routing has %d rows, want %d", len(routing), size)
	}
	for i, row := range routing {
		if len(row) != size {
			return invalid("%s: its routing row has %d entries, want %d", label(i), len(row), size)
		}
		for j, probability := range row {
			if !(probability >= 0 && probability <= 1+rowTolerance) {
				return invalid("%s: the routing probability to %s is %v, want 0 to 1", label(i), label(j), probability)
			}
		}
		if sum := floats.Sum(row); sum > 1+rowTolerance {
			return invalid("%s: its routing row sums to %v, above 1", label(i), sum)
		}
	}
	return nil
}

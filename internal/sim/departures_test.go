package sim

import (
	"fmt"
	"math"
	"testing"

	"github.com/tandem-pool/tandem/model"
)

func TestJobsDepartExactlyWhenTheyShould(t *testing.T) {
	one := func(cores, slice float64, workers int) model.Network {
		return model.Network{Cores: cores, Slice: slice, Stages: []model.Stage{{Workers: workers}}}
	}
	two := func(slice float64, first model.Stage) model.Network {
		return model.Network{Cores: 1, Slice: slice, Stages: []model.Stage{first, {Workers: unlimited, CPU: constant(1)}}}
	}
	quirks := func(q Quirks) map[int]Quirks { return map[int]Quirks{0: q} }
	for _, c := range []struct {
		name         string
		world        World
		changes      []Change
		arrive, want []float64
	}{
		{
			name:   "three workers share a core, as in Ciw",
			world:  World{Network: one(1, 0, 3), Quirks: quirks(Quirks{CPU: inTurn(1, 2, 3, 4)})},
			arrive: []float64{0.5, 0.5, 0.5, 1.5}, want: []float64{3.5, 6.5, 8.5, 10.5},
		},
		{
			name:   "half a core runs at half speed",
			world:  World{Network: one(0.5, 10, 3), Quirks: quirks(Quirks{CPU: inTurn(1)})},
			arrive: []float64{0, 0}, want: []float64{2, 4},
		},
		{
			name:   "one job cannot use more than one core",
			world:  World{Network: one(1.5, 0, 3), Quirks: quirks(Quirks{CPU: inTurn(3, 4)})},
			arrive: []float64{0, 0}, want: []float64{4, 5},
		},
		{
			name:   "a job keeps its core from stage to stage",
			world:  World{Network: two(10, model.Stage{Workers: unlimited, CPU: constant(1)})},
			arrive: []float64{0, 0}, want: []float64{2, 4},
		},
		{
			name:   "a slice runs on from stage to stage",
			world:  World{Network: two(1.5, model.Stage{Workers: unlimited, CPU: constant(1)})},
			arrive: []float64{0, 0}, want: []float64{3.5, 4},
		},
		{
			name:   "a wait gives up the core, and needs it back to end",
			world:  World{Network: one(1, 10, 2), Quirks: quirks(Quirks{CPU: inTurn(1, 3), Wait: inTurn(1, 0)})},
			arrive: []float64{0, 0}, want: []float64{4, 4},
		},
		{
			name:   "a burner takes its share",
			world:  World{Network: one(1, 0, 1), Burners: 1, Quirks: quirks(Quirks{CPU: inTurn(1)})},
			arrive: []float64{0}, want: []float64{2},
		},
		{
			name:   "a crowd slows a dependency",
			world:  World{Network: one(1, 0, 9), Quirks: quirks(Quirks{Wait: inTurn(1), Servers: 1, Crowding: 0.5})},
			arrive: []float64{0, 0, 0}, want: []float64{1, 2.5, 3.5},
		},
		{
			name:   "waits end in bunches",
			world:  World{Network: one(1, 0, 9), Quirks: quirks(Quirks{Wait: inTurn(1), Bunch: 2})},
			arrive: []float64{0, 0.5, 1.5}, want: []float64{2, 2, 4},
		},
		{
			name:   "a deadline cuts a hanging wait and frees the worker",
			world:  World{Network: one(1, 0, 1), Deadline: 3, Quirks: quirks(Quirks{Wait: inTurn(math.Inf(1), 1)})},
			arrive: []float64{0, 2}, want: []float64{3, 4},
		},
		{
			name:   "a deadline empties a queue but lets work finish",
			world:  World{Network: one(1, 0, 1), Deadline: 3, Quirks: quirks(Quirks{CPU: inTurn(5)})},
			arrive: []float64{0, 1}, want: []float64{5, 4},
		},
		{
			name:    "growing starts the queued jobs at once",
			world:   World{Network: one(1, 0, 1), Quirks: quirks(Quirks{Wait: inTurn(4)})},
			changes: []Change{{At: 1, Apply: func(w *World) { w.Stages[0].Workers = 3 }}},
			arrive:  []float64{0, 0, 0}, want: []float64{4, 5, 5},
		},
		{
			name:    "losing cores slows work under way",
			world:   World{Network: one(1, 0, 1), Quirks: quirks(Quirks{CPU: inTurn(2)})},
			changes: []Change{{At: 1, Apply: func(w *World) { w.Cores = 0.25 }}},
			arrive:  []float64{0}, want: []float64{5},
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := run(t, Config{World: c.world, Changes: c.changes, Script: c.arrive, Duration: 20, Record: true})
			for i, want := range c.want {
				near(t, fmt.Sprintf("departure %d", i), r.Jobs[i].End, want, 1e-9)
			}
		})
	}
}

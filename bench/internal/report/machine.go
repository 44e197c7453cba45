package report

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
)

// Machine says where a record was made.
type Machine struct {
	CPU      string `json:"cpu,omitempty"`
	Cores    int    `json:"cores"`
	Platform string `json:"platform"`
	Go       string `json:"go"`
}

var cpuModel = regexp.MustCompile(`model name\s*: (.*)`)

// ThisMachine describes the machine that the process runs on. Only Linux names its CPU.
func ThisMachine() Machine {
	m := Machine{
		Cores:    min(runtime.GOMAXPROCS(0), runtime.NumCPU()),
		Platform: runtime.GOOS + "/" + runtime.GOARCH,
		Go:       runtime.Version(),
	}
	if info, err := os.ReadFile("/proc/cpuinfo"); err == nil {
		if match := cpuModel.FindSubmatch(info); match != nil {
			m.CPU = string(match[1])
		}
	}
	return m
}

func (m Machine) String() string {
	text := fmt.Sprintf("%d cores, %s, %s", m.Cores, m.Platform, m.Go)
	if m.CPU != "" {
		return m.CPU + ", " + text
	}
	return text
}

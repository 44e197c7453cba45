package poolhttp_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// aWhile is long enough for reading ahead to begin, and too short for a refusal.
const aWhile = 50 * time.Millisecond

func TestAClientThatLeavesGivesUpItsPlaceInTheQueue(t *testing.T) {
	for _, length := range []int{0, 10, 256 << 10} {
		t.Run(fmt.Sprint(length, " bytes"), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := serve(t, mustNotRun(t))
				s.fill()
				c := s.post(length)
				c.send(strings.Repeat("x", length))
				time.Sleep(aWhile)
				s.expectLoad(1, 1)
				_ = c.Close()
				s.expectLoad(1, 0)
			})
		})
	}
}

func TestABodyArrivesWholeWhereverAdmissionCutsIt(t *testing.T) {
	var text strings.Builder
	for i := range 10_000 {
		fmt.Fprint(&text, i, " ")
	}
	body := text.String()
	for _, cut := range []int{0, 1, 16 << 10, len(body) - 1, len(body)} {
		synctest.Test(t, func(t *testing.T) {
			s := serve(t, echo)
			release := s.fill()
			c := s.post(len(body))
			c.send(body[:cut])
			time.Sleep(aWhile)
			release()
			s.expectLoad(1, 0)
			c.send(body[cut:])
			c.expect(http.StatusOK, body)

			c.send("GET / HTTP/1.1\r\nHost: memory\r\n\r\n")
			c.expect(http.StatusOK, "")
		})
	}
}

func TestAHandlersReadDeadlineEndsAReadAhead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := serve(t, func(w http.ResponseWriter, r *http.Request) {
			if err := http.NewResponseController(w).SetReadDeadline(time.Now().Add(time.Second)); err != nil {
				t.Error(err)
			}
			echo(w, r)
		})
		release := s.fill()
		c := s.post(10)
		time.Sleep(aWhile)
		release()
		c.expect(http.StatusBadRequest, "timeout")
	})
}

func TestARefusedRequestIsNotAskedForItsBody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := serve(t, mustNotRun(t))
		s.fill()
		s.post(10, "Expect: 100-continue").expect(http.StatusServiceUnavailable, "busy")
	})
}

package poolhttp

import (
	"bufio"
	"io"
	"io/fs"
	"net"
	"net/http"

	"github.com/felixge/httpsnoop"
)

// wrap returns a writer that tells e of the traffic, and can do what w can.
func (e *exchange) wrap(w http.ResponseWriter) http.ResponseWriter {
	_, pushes := w.(http.Pusher)
	if usual, ok := w.(serverWriter); ok && !pushes {
		e.writer = watchedWriter{usual, e}
		return &e.writer
	}
	watched := httpsnoop.Wrap(w, httpsnoop.Hooks{
		WriteHeader: func(writeHeader httpsnoop.WriteHeaderFunc) httpsnoop.WriteHeaderFunc {
			return func(code int) {
				e.noteStatus(code)
				writeHeader(code)
			}
		},
		Write: func(write httpsnoop.WriteFunc) httpsnoop.WriteFunc {
			return func(data []byte) (int, error) { return timeWrite(e, write, data) }
		},
		WriteString: func(write httpsnoop.WriteStringFunc) httpsnoop.WriteStringFunc {
			return func(data string) (int, error) { return timeWrite(e, write, data) }
		},
		ReadFrom: e.timeCopy,
		Flush: func(flush httpsnoop.FlushFunc) httpsnoop.FlushFunc {
			return func() {
				e.beginStream()
				flush()
			}
		},
		Hijack: e.watchHijack,
	})
	if !hides[http.Flusher](w) && !hides[http.Hijacker](w) {
		return watched
	}
	controlled := controlledWriter{watched, e}
	if flusher, ok := watched.(http.Flusher); ok {
		return struct {
			controlledWriter
			http.Flusher
		}{controlled, flusher}
	}
	if hijacker, ok := watched.(http.Hijacker); ok {
		return struct {
			controlledWriter
			http.Hijacker
		}{controlled, hijacker}
	}
	return controlled
}

// bufferedBytes is how much of a response net/http holds before it writes any to the connection.
const bufferedBytes = 2048

// timeWrite counts a write as waiting for the client, unless it cannot block.
func timeWrite[Data []byte | string](e *exchange, write func(Data) (int, error), data Data) (int, error) {
	e.noteStatus(http.StatusOK)
	if e.written.Add(int64(len(data))) > bufferedBytes {
		e.beginWait()
		defer e.endWait()
	}
	return write(data)
}

// timeCopy counts the writes of a copy as waiting for the client, and not its reads.
func (e *exchange) timeCopy(readFrom httpsnoop.ReadFromFunc) httpsnoop.ReadFromFunc {
	return func(source io.Reader) (int64, error) {
		if !isFile(source) { // A file is left unwrapped, so that net/http can use sendfile.
			source = untimedReader{source, e}
		}
		e.beginWait()
		defer e.endWait()
		n, err := readFrom(source)
		if n > 0 { // Unlike an empty write, an empty copy sends no header.
			e.noteStatus(http.StatusOK)
		}
		return n, err
	}
}

func isFile(source io.Reader) bool {
	if limited, ok := source.(*io.LimitedReader); ok {
		source = limited.R
	}
	file, ok := source.(interface {
		fs.File
		Fd() uintptr
	})
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}

// An untimedReader suspends a wait for the client while it is read.
type untimedReader struct {
	source io.Reader
	client *exchange
}

func (r untimedReader) Read(p []byte) (int, error) {
	r.client.endWait()
	defer r.client.beginWait()
	return r.source.Read(p)
}

func (e *exchange) beginStream() {
	e.noteStatus(http.StatusOK)
	e.beginWait() // never ended: the pauses of a stream count too
}

func (e *exchange) watchHijack(hijack httpsnoop.HijackFunc) httpsnoop.HijackFunc {
	return func() (net.Conn, *bufio.ReadWriter, error) {
		conn, buffers, err := hijack()
		if err == nil {
			e.detach()
		}
		return conn, buffers, err
	}
}

// hides reports whether w lacks an ability that a writer within it has.
func hides[Ability any](w http.ResponseWriter) bool {
	for depth := 0; ; depth++ {
		if _, ok := w.(Ability); ok {
			return depth > 0
		}
		outer, ok := w.(interface{ Unwrap() http.ResponseWriter })
		if !ok {
			return false
		}
		w = outer.Unwrap()
	}
}

// A controlledWriter sees the flush or hijack for which an
// [http.ResponseController] would otherwise unwrap its way past the exchange.
type controlledWriter struct {
	http.ResponseWriter
	client *exchange
}

func (w controlledWriter) FlushError() error {
	w.client.beginStream()
	return http.NewResponseController(w.ResponseWriter).Flush()
}

// Unwrap returns a writer whose Hijack is watched. Hijack then stays one Unwrap away, as it is without the middleware.
func (w controlledWriter) Unwrap() http.ResponseWriter { return hijackableWriter(w) }

type hijackableWriter controlledWriter

func (w hijackableWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return w.client.watchHijack(http.NewResponseController(w.ResponseWriter).Hijack)()
}

func (w hijackableWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

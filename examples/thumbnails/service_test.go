package main

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/color"
	"image/gif"
	"image/jpeg"
	"image/png"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/tandem-pool/tandem/pool"
)

func startService(t *testing.T, store http.Handler) http.Handler {
	server := httptest.NewServer(store)
	t.Cleanup(server.Close)
	p := pool.New("thumbnails")
	t.Cleanup(p.Close)
	return newHandler(p, server.Client(), server.URL)
}

func send(service http.Handler, method, url string, body io.Reader) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	service.ServeHTTP(response, httptest.NewRequest(method, url, body))
	return response
}

func upload(service http.Handler, data []byte) *httptest.ResponseRecorder {
	return send(service, http.MethodPost, "/thumbnails", bytes.NewReader(data))
}

func expect(t *testing.T, response *httptest.ResponseRecorder, status int, text string) {
	t.Helper()
	if response.Code != status || !strings.Contains(response.Body.String(), text) {
		t.Errorf("got %d %.200q, want %d with %q", response.Code, response.Body, status, text)
	}
}

func transparentPNG(t *testing.T, width, height int) []byte {
	var data bytes.Buffer
	if err := png.Encode(&data, image.NewNRGBA(image.Rect(0, 0, width, height))); err != nil {
		t.Fatal(err)
	}
	return data.Bytes()
}

// gifClaiming returns a GIF of a few bytes whose header claims the given size.
func gifClaiming(t *testing.T, width, height uint16) []byte {
	var buffer bytes.Buffer
	if err := gif.Encode(&buffer, image.NewGray(image.Rect(0, 0, 1, 1)), nil); err != nil {
		t.Fatal(err)
	}
	data := buffer.Bytes()
	binary.LittleEndian.PutUint16(data[len("GIF89a"):], width)
	binary.LittleEndian.PutUint16(data[len("GIF89a")+2:], height)
	return data
}

func TestAThumbnailFitsItsSquareOnWhite(t *testing.T) {
	store := newStore()
	service := startService(t, store)
	for from, want := range map[image.Point]image.Point{
		{320, 240}: {160, 120},
		{100, 400}: {40, 160},
		{30, 20}:   {30, 20},
		{1000, 1}:  {160, 1},
	} {
		response := upload(service, transparentPNG(t, from.X, from.Y))
		expect(t, response, http.StatusCreated, ".jpg")
		thumbnail, err := jpeg.Decode(send(store, http.MethodGet, response.Header().Get("Location"), nil).Body)
		if err != nil {
			t.Fatal(err)
		}
		if got := thumbnail.Bounds().Size(); got != want {
			t.Errorf("%v became %v, want %v", from, got, want)
		}
		if got := color.GrayModel.Convert(thumbnail.At(0, 0)); got != (color.Gray{Y: 255}) {
			t.Errorf("transparency became %v, want white", got)
		}
	}
}

func TestABadUploadFailsAloneAndSaysWhy(t *testing.T) {
	service := startService(t, newStore())
	good := transparentPNG(t, 50, 50)
	for name, test := range map[string]struct {
		data   []byte
		status int
		text   string
	}{
		"empty":           {nil, http.StatusUnprocessableEntity, "must be a JPEG"},
		"text":            {[]byte("hello"), http.StatusUnprocessableEntity, "must be a JPEG"},
		"cut in its head": {good[:12], http.StatusUnprocessableEntity, "as png"},
		"cut in its data": {good[:len(good)-20], http.StatusUnprocessableEntity, "as png"},
		"no pixels":       {gifClaiming(t, 0, 0), http.StatusUnprocessableEntity, "no pixels"},
		"too many pixels": {gifClaiming(t, 10_000, 10_000), http.StatusRequestEntityTooLarge, "10000×10000"},
		"too tall":        {gifClaiming(t, 1, maxSide+1), http.StatusRequestEntityTooLarge, "1×20001"},
		"too many bytes":  {make([]byte, maxBodyBytes+1), http.StatusRequestEntityTooLarge, "16 MiB"},
	} {
		t.Run(name, func(t *testing.T) {
			expect(t, upload(service, test.data), test.status, test.text)
			expect(t, upload(service, good), http.StatusCreated, ".jpg")
		})
	}
	unknownLength := io.MultiReader(bytes.NewReader(make([]byte, maxBodyBytes+1)))
	expect(t, send(service, http.MethodPost, "/thumbnails", unknownLength), http.StatusRequestEntityTooLarge, "16 MiB")
}

func TestAFailingStoreIsABadGateway(t *testing.T) {
	service := startService(t, http.NotFoundHandler())
	expect(t, upload(service, transparentPNG(t, 1, 1)), http.StatusBadGateway, "404 Not Found")
}

func TestTheServiceCanBeWatched(t *testing.T) {
	service := startService(t, newStore())
	upload(service, transparentPNG(t, 1, 1))
	expect(t, send(service, http.MethodGet, "/metrics", nil), http.StatusOK, `stage="resize"`)
	expect(t, send(service, http.MethodGet, "/debug/tandem/?format=json", nil), http.StatusOK, `"resize"`)
	expect(t, send(service, http.MethodGet, "/healthz", nil), http.StatusOK, "")
}

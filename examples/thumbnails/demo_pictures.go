package main

import (
	"errors"
	"fmt"
	"image"
	"image/color"
	"io/fs"
	"math"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
)

// The pictures are held in memory, so a large directory is only sampled.
const (
	maxPictures     = 1000
	maxPictureBytes = 256 << 20
)

var pictureExtensions = []string{".jpg", ".jpeg", ".png", ".gif", ".webp"}

type picture struct {
	name     string
	data     []byte
	complain sync.Once // a broken picture is sent often and reported once
}

// generatePicture draws ripples in a 640×480 JPEG that differs with n.
func generatePicture(n int) *picture {
	canvas := image.NewRGBA(image.Rect(0, 0, 640, 480))
	for y := range canvas.Rect.Dy() {
		for x := range canvas.Rect.Dx() {
			ripple := math.Sin(math.Hypot(float64(x-100*n), float64(y-240)) / float64(8+n))
			canvas.SetRGBA(x, y, color.RGBA{R: uint8(x / 3), G: uint8(y / 2), B: uint8(128 + 127*ripple), A: 255})
		}
	}
	data, err := encode(canvas)
	if err != nil {
		panic(err) // a picture of this size always encodes into memory
	}
	return &picture{name: fmt.Sprintf("ripples-%d.jpg", n), data: data}
}

// loadPictures reads the files under dir that are named like pictures, broken
// or not, and tells warn of what it leaves out. Without a dir it generates some.
func loadPictures(dir string, warn func(format string, args ...any)) ([]*picture, error) {
	if dir == "" {
		return []*picture{generatePicture(0), generatePicture(1), generatePicture(2)}, nil
	}
	if info, err := os.Stat(dir); err != nil {
		return nil, fmt.Errorf("-dir: %w", err)
	} else if !info.IsDir() {
		return nil, fmt.Errorf("-dir: %s is not a directory", dir)
	}

	var pictures []*picture
	total := 0
	files := os.DirFS(dir)
	err := fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && (entry.IsDir() || !slices.Contains(pictureExtensions, strings.ToLower(path.Ext(name)))) {
			return nil
		}
		if len(pictures) == maxPictures || total > maxPictureBytes {
			warn("Using only the first %d pictures.\n", len(pictures))
			return fs.SkipAll
		}
		var data []byte
		if err == nil {
			data, err = readPicture(files, name)
		}
		if err != nil {
			warn("Skipping %s: %v\n", name, err)
			return nil
		}
		pictures = append(pictures, &picture{name: name, data: data})
		total += len(data)
		return nil
	})
	if err == nil && len(pictures) == 0 {
		err = fmt.Errorf("-dir: no %s file under %s", strings.Join(pictureExtensions, ", "), dir)
	}
	return pictures, err
}

func readPicture(files fs.FS, name string) ([]byte, error) {
	info, err := fs.Stat(files, name)
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("not a regular file")
	case info.Size() > maxBodyBytes:
		return nil, errTooLong
	}
	return fs.ReadFile(files, name)
}

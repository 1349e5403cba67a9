FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /out/tally ./cmd/tally && mkdir -m 700 /out/data /out/secrets && mkdir -m 1777 /out/tmp \
    && chown 65532:65532 /out/data /out/secrets

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/ /
USER 65532:65532
VOLUME ["/data", "/secrets"]
EXPOSE 8006
ENTRYPOINT ["/tally"]
CMD ["serve", "--data", "/data", "--secrets", "/secrets", "--listen", ":8006"]

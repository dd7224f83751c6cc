apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}-api
  labels: {{- include "stillscene.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.api.replicas }}
  {{- include "stillscene.pod" (list . "api") | nindent 2 }}
            {{- include "stillscene.s3" . | nindent 12 }}
            - {name: STILLSCENE_SCHEDULER, value: {{ include "stillscene.scheduler" . | quote }}}
            - {name: STILLSCENE_STORE, value: {{ quote .Values.store }}}
            - {name: STILLSCENE_INPUT_ROOT, value: {{ join " " .Values.inputRoots | quote }}}
            - {name: STILLSCENE_OUTPUT_ROOT, value: {{ join " " .Values.outputRoots | quote }}}
            - {name: STILLSCENE_TOKEN_FILE, value: /etc/stillscene-tokens}
            {{- range $name, $value := .Values.api.env }}
            - {name: {{ $name }}, value: {{ kindIs "string" $value | ternary $value (toJson $value) | quote }}}
            {{- end }}
          args: [stillscene, serve, --host=0.0.0.0, --port=8000]
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz/api, port: http}
            timeoutSeconds: 5
---
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-api
  labels: {{- include "stillscene.labels" . | nindent 4 }}
spec:
  selector: {{- include "stillscene.selector" (list . "api") | nindent 4 }}
  ports:
    - {name: http, port: 8000}
{{- with .Values.ingress }}
{{- if .host }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: {{ $.Release.Name }}-api
  labels: {{- include "stillscene.labels" $ | nindent 4 }}
  annotations: {{ toJson .annotations }}
spec:
  {{- with .className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  tls:
    - hosts: [{{ quote .host }}]
      secretName: {{ required "requests carry tokens: set ingress.tlsSecret" .tlsSecret | quote }}
  rules:
    - host: {{ quote .host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: {{ $.Release.Name }}-api, port: {name: http}}
{{- end }}
{{- end }}
